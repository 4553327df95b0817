"""One scenario of `simulate` a module, each as its `SCENARIO`."""
