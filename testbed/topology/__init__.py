"""Networks as scenarios: generating, importing, laying out and drawing them."""
