"""STAQ, the reduced-reference metric of Amirshahi 2010, chapter 3. Equation numbers are his."""
