"""How a tool is declared, and the parameters that several tools have."""
