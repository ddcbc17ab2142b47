"""A declared model with its data, run on columns of scenarios. It joins the language to the kernels."""
