"""The verb `rule`: rules that set each year's quota from what is seen of the stock, the ICES rule among them."""
