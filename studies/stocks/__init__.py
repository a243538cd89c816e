"""What the verbs share about stocks: their present state, runs at given rates, money, and MSY."""
