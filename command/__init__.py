"""The command `blindpix`, made from the tools' declarations."""
