"""How problems are solved: simulation, collocation and the Pontryagin methods. Nothing here knows fish."""
