"""The paper's filter method and its stopping test. Imports qsd and what that imports."""
