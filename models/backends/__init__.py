"""What can answer a question: an endpoint, the embedded model, or any LangChain chat model."""
