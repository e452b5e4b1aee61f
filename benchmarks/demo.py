"""Prints the demo's pace and time, once its model is loaded, and its fallbacks.

It uses only public names, so that it also runs on an earlier release.
"""

import json

from llm_economist.graph import run

summary = run("demo", "demo").summary
rate = summary.calls / summary.seconds
print(json.dumps({"rate": rate, "seconds": summary.seconds, "fallbacks": summary.fallbacks}))
