"""The inspector: a panel that shows why an element was marked, and lets its user overrule that.

`related`, `run`, `probe`, `marks` and `words` read and decide, and know nothing of Qt. `reader`
keeps them off the desktop's thread. `panel` joins the widgets in `plots`, `table` and `pointer`.
"""
