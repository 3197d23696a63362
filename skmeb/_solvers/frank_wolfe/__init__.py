"""The Frank-Wolfe family of Yıldırım (2008), and the rule of Bădoiu and Clarkson."""
