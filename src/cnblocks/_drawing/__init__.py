"""The parts that plots and the report are made of."""
