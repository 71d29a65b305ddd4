"""A sequence is plans with a cost between them: the periods of a schedule, or stages. This defines its price."""
