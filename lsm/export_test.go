package lsm

// Capacities returns the bytes that each level may hold under a strategy.
var Capacities = Leveled.capacities
