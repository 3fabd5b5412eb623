"""The model behind `mos_coding`: its data, its fit and its evaluation."""
