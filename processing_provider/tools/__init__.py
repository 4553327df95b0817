"""One tool a module, each as its `TOOL`. The provider finds them here."""
