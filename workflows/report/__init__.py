"""The HTML reports. Import their modules only when one is asked for: matplotlib loads slowly."""
