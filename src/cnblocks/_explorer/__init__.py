"""The explorer: one HTML page with a heatmap to zoom in.

`content` gathers what the page shows, with the help of the other modules, and `page` packs that into one file together
with the script in `assets/js`.
"""
