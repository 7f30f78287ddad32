"""The features of preset `default`: slow shifts and band power."""
