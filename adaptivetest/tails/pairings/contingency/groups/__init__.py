"""F and Kruskal-Wallis among thousands of samples, drawn one group after another."""
