"""Prints the demo's decisions a second, once its model is loaded, and its fallbacks.

It uses only public names, so that it also runs on an earlier release.
"""

import json

from llm_economist.graph import run

summary = run("demo", "demo").summary
print(json.dumps({"rate": summary.calls / summary.seconds, "fallbacks": summary.fallbacks}))
