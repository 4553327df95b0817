"""The inputs of the steps after cleaning: radiance, atmosphere, navigation and swath."""
