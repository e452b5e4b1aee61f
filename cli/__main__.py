"""For `python -m llm_economist.cli`."""

from .app import main

if __name__ == "__main__":
    main()
