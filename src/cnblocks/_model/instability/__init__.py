"""Each cell's own events, and their rates. docs/instability.md states the methods in words.

| Step | Module |
| --- | --- |
| where a cell is above or below what is expected of it | `deviations` |
| which of that is an event and not noise, and its kind | `events` |
| which events too many cells have, to be their own | `shared` |
| all of these, for cells in subclones | `private` |
| a cell's ploidy and the like, which need no group | `karyotypes` |
| rates, their ratios and their intervals | `rates` |
"""
