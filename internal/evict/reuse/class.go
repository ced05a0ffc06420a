package reuse

import "math/bits"

// Class groups the objects that are expected to behave alike.
//
// A family of classes shares a range of request counts: 1, 2, 3 to 4, 5 to 8
// and so on. After a first request the class within the family goes by size.
// After a later one it goes by the gap before that request, and by whether
// that gap was shorter than the one before, about the same, or longer.
type Class uint8

const (
	families   = 7
	gapSteps   = 8
	trends     = 3
	familySize = gapSteps*trends + 1
	classes    = families * familySize

	// Each step of gap or size spans this many doublings.
	stepBits = 2
	// Gaps of up to this many bits are all in the first step.
	shortGapBits = 4
)

const (
	steady = iota
	quickening
	slowing
)

func firstClass(size int64) Class {
	return Class(min(bits.Len64(uint64(size))/stepBits, familySize-2))
}

func familyOf(count uint8) int { return min(bits.Len8(count-1), families-1) }

func repeatClass(count uint8, gap uint32, previous Class) Class {
	step := min(max(bits.Len32(gap)-shortGapBits, 0)/stepBits, gapSteps-1)
	trend := steady
	if member := int(previous) % familySize; previous >= familySize && member < familySize-1 {
		if before := member % gapSteps; step < before {
			trend = quickening
		} else if step > before {
			trend = slowing
		}
	}
	return Class(familyOf(count)*familySize + trend*gapSteps + step)
}

// unknownGapClass is the last of its family.
func unknownGapClass(count uint8) Class { return Class((familyOf(count)+1)*familySize - 1) }
