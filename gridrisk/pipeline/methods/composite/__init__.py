"""What the methods that put states through a network model share: enumeration, contingency lists and Monte Carlo."""
