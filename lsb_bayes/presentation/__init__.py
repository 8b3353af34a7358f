"""How is it shown? Figures and the HTML report."""
