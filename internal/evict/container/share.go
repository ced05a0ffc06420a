package container

// Percent returns that many hundredths of a capacity, rounded down, without
// overflow.
func Percent(capacity, percent int64) int64 {
	return capacity/100*percent + capacity%100*percent/100
}
