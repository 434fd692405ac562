"""What the Flask shop and its Django twin have in common: products, templates and styles.

The templates keep to the syntax that Jinja and Django share.
"""

from pathlib import Path

from zero_middleware import compute_etag

FOLDER = Path(__file__).parent

#: Edits are kept in /app/products, over these.
PRODUCTS = {
    "sencha": {"name": "Sencha", "note": "Grassy and bright", "price": 7, "colour": "#8fb573"},
    "assam": {"name": "Assam", "note": "Malty, takes milk", "price": 6, "colour": "#b9713f"},
    "rooibos": {"name": "Rooibos", "note": "Sweet, no caffeine", "price": 5, "colour": "#c8553d"},
}


def product(gc, slug):
    """The product as it is now, or None."""
    if slug not in PRODUCTS:
        return None
    return {"slug": slug, **PRODUCTS[slug], **gc.zget(f"/app/products/{slug}", {})}


def product_tag(gc, slug):
    found = product(gc, slug)
    return found and compute_etag(found)


def valid_edit(data):
    """The fields of a submitted edit, or None if they are not a name and a price."""
    match data:
        case {"name": str(name), "price": int(price)} if 0 < len(name) <= 40 and 0 < price < 1000:
            return {"name": name, "price": price}
    return None


def storefront(gc, cart):
    """What the front page shows. ``cart`` has a count for each product."""
    products = {slug: product(gc, slug) for slug in PRODUCTS}
    lines = [
        {"name": products[slug]["name"], "count": count, "cost": products[slug]["price"] * count}
        for slug, count in cart.items()
    ]
    total = sum(line["cost"] for line in lines)
    return {"products": list(products.values()), "lines": lines, "total": total}
