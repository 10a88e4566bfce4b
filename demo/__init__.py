"""A simulated program with known faults and known true kW."""
