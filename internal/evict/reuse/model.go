package reuse

import "math"

// Ages fall in buckets, four to a doubling. An age's bucket is read from the
// bits of its floating-point form.
const (
	// ageOffset makes the youngest buckets wide enough to learn from.
	ageOffset = 16
	// maxAge is half the range of the clock, which wraps.
	maxAge       = 1 << 31
	fractionBits = 21
	firstBucket  = (127 + 4) << 2 // the exponent of ageOffset
	ageBuckets   = (31-4)*4 + 1
)

const (
	// A lesson comes after this part of the time so far, within the bounds.
	lessonDivisor = 16
	minLessonGap  = 64
	maxLessonGap  = 8192

	// What is known of an age fades by half in halfLife requests plus
	// halfLifeAges times that age: great ages are seldom seen.
	halfLife     = 30_000
	halfLifeAges = 2

	// An age that few objects have reached gets a hopeful hazard, worth as much
	// as hopeWeight objects, and higher for those that have come back before.
	// Without it a cache gives up just before a long loop first comes round.
	firstHope  = 0.15
	repeatHope = 0.5
	hopeWeight = 100

	// A prior is worth priorWeight objects, plus as many as yield one reuse.
	priorWeight = 8
)

// position returns an age's bucket, and how far through it the age is.
func position(age uint32) (bucket uint32, part float32) {
	b := math.Float32bits(float32(int64(min(age, maxAge)) + ageOffset))
	return b>>fractionBits - firstBucket, float32(b&(1<<fractionBits-1)) / (1 << fractionBits)
}

func startOf(bucket int) float32 {
	return math.Float32frombits(uint32(bucket+firstBucket) << fractionBits)
}

// Values holds, by class and age, the most hits that an object can be
// expected to yield for each request's time that it is held.
type Values [classes][ageBuckets]float32

// At returns the value of an object last requested age requests ago.
func (v *Values) At(c Class, age uint32) float32 {
	bucket, _ := position(age)
	return v[c][bucket]
}

// model estimates hazards: for each class and age bucket, the reuses over the
// exposure, which is how many intervals between requests passed through the
// bucket. Intervals that are still open, or that ended by being forgotten,
// count as far as they got. Leaving them out would show only the objects that
// came back.
type model struct {
	values  Values
	classes [classes]classRecord
	// returns counts, by age, the requests for objects of any class.
	returns [ageBuckets]struct{ all, tooLate float32 }

	lastLesson, nextLesson uint32
	// ages is the number of buckets that intervals can have reached.
	ages int
}

type classRecord struct {
	used bool
	// ended holds the intervals that have ended since the last lesson, and
	// open those that were open at the last survey.
	ended, open      [ageBuckets]tally
	reuses, exposure [ageBuckets]float32
}

// tally counts the intervals whose age is in a bucket, and sums how far through it they are.
type tally struct{ count, parts float32 }

type hazards [ageBuckets]float32

func (m *model) init() {
	m.nextLesson = minLessonGap
	for c := range m.values {
		for b := range m.values[c] {
			m.values[c][b] = hopeOf(c) / startOf(b)
		}
	}
}

func (m *model) endInterval(c Class, age uint32, reused bool) {
	bucket, part := position(age)
	record := &m.classes[c]
	record.used = true
	record.ended[bucket].count++
	record.ended[bucket].parts += part
	if reused {
		record.reuses[bucket]++
	}
}

// noteReturn counts a request for an object of the given age.
func (m *model) noteReturn(age uint32, inTime bool) {
	bucket, _ := position(age)
	m.returns[bucket].all++
	if !inTime {
		m.returns[bucket].tooLate++
	}
}

// freshShares returns, by age, the share of requests that find their object
// unexpired. An age not yet seen is like the one before, so there is no hope
// for ages beyond the objects' lifetime. It also lets the counts fade.
func (m *model) freshShares(kept []float32) (shares [ageBuckets]float32) {
	var tooLate float32
	for b := range kept {
		r := &m.returns[b]
		tooLate = (r.tooLate + tooLate*priorWeight) / (r.all + priorWeight)
		shares[b] = 1 - tooLate
		r.all, r.tooLate = faded(r.all, kept[b]), faded(r.tooLate, kept[b])
	}
	return shares
}

func faded(x, kept float32) float32 {
	// Arithmetic on numbers that have faded to the edge of their range is slow.
	const negligible = 1e-9
	if x*kept < negligible {
		return 0
	}
	return x * kept
}

// survey counts the open intervals.
func (m *model) survey(sets []set, now uint32) {
	for c := range m.classes {
		clear(m.classes[c].open[:m.ages])
	}
	for i := range sets {
		s := &sets[i]
		for way, tag := range &s.tags {
			if tag == 0 {
				continue
			}
			age := now - s.lasts[way]
			if age > maxAge {
				// Hold it there, or the clock would wrap and make it young.
				s.lasts[way] = now - maxAge
			}
			bucket, part := position(age)
			record := &m.classes[s.classes[way]]
			record.used = true
			record.open[bucket].count++
			record.open[bucket].parts += part
		}
	}
}

// learn takes in what has happened since the last lesson, and sets the values.
func (m *model) learn(sets []set, now uint32) {
	elapsed := float64(now - m.lastLesson)
	m.lastLesson, m.nextLesson = now, now+min(max(now/lessonDivisor, minLessonGap), maxLessonGap)
	// The values must also cover the ages reached before the next lesson.
	oldest, _ := position(m.nextLesson)
	m.ages = max(m.ages, min(int(oldest)+4, ageBuckets))

	// The new exposure is that of the intervals ended or open now, less what
	// the open ones had at the last lesson.
	for c := range m.classes {
		if record := &m.classes[c]; record.used {
			for b, open := range record.open[:m.ages] {
				record.ended[b].count -= open.count
				record.ended[b].parts -= open.parts
			}
		}
	}
	m.survey(sets, now)

	var kept [ageBuckets]float32
	for b := range m.ages {
		kept[b] = float32(math.Exp2(-elapsed / (halfLife + halfLifeAges*float64(startOf(b)))))
	}
	fresh := m.freshShares(kept[:m.ages])
	for first := 0; first < classes; first += familySize {
		m.learnFamily(hopeOf(first), m.classes[first:first+familySize], m.values[first:first+familySize], kept[:m.ages], &fresh)
	}
}

// learnFamily lets a class that has seen little lean on its family, and a
// family lean on its own hazard at younger ages.
func (m *model) learnFamily(hope float32, records []classRecord, values [][ageBuckets]float32, kept []float32, fresh *[ageBuckets]float32) {
	var reuses, exposure [ageBuckets]float32
	for c := range records {
		if record := &records[c]; record.used {
			record.absorb(kept)
			for b := range kept {
				reuses[b] += record.reuses[b]
				exposure[b] += record.exposure[b]
			}
		}
	}
	var family, weight, own hazards
	younger := hope
	for b := range kept {
		w := weightOf(younger)
		family[b] = (reuses[b] + younger*w + hope*fresh[b]*hopeWeight) / (exposure[b] + w + hopeWeight)
		weight[b] = weightOf(family[b])
		younger = (younger + family[b]) / 2
	}
	var familyValues [ageBuckets]float32
	appraise(family[:m.ages], familyValues[:m.ages])
	for c := range records {
		record := &records[c]
		if !record.used {
			copy(values[c][:m.ages], familyValues[:])
			continue
		}
		for b := range kept {
			own[b] = (record.reuses[b] + family[b]*weight[b]) / (record.exposure[b] + weight[b])
		}
		appraise(own[:m.ages], values[c][:m.ages])
	}
}

func hopeOf(class int) float32 {
	if class < familySize {
		return firstHope
	}
	return repeatHope
}

func weightOf(hazard float32) float32 { return priorWeight + 1/(hazard+1e-5) }

// absorb adds the new exposure, and lets everything fade.
func (r *classRecord) absorb(kept []float32) {
	var beyond float32
	for b := len(kept) - 1; b >= 0; b-- {
		ended, open := r.ended[b], r.open[b]
		exposure, reuses := faded(r.exposure[b]+beyond+ended.parts+open.parts, kept[b]), faded(r.reuses[b], kept[b])
		r.exposure[b], r.reuses[b], r.ended[b] = exposure, reuses, tally{}
		beyond += ended.count + open.count
	}
}

// appraise gives each age the highest ratio of expected hits to expected time
// held, over all the later ages at which one might give up. Going from old to
// young, a bucket joins the stretches after it while they raise its ratio.
func appraise(hazards, values []float32) {
	type stretch struct{ hits, time float32 }
	var later [ageBuckets]stretch
	n := 0
	for b := len(hazards) - 1; b >= 0; b-- {
		chance := hazards[b] / (1 + hazards[b]/2)
		if chance > 0.99 {
			chance = 0.99
		}
		s := stretch{chance, (startOf(b+1) - startOf(b)) * (1 - chance/2)}
		for ; n > 0 && later[n-1].hits*s.time > s.hits*later[n-1].time; n-- {
			s = stretch{s.hits + (1-s.hits)*later[n-1].hits, s.time + (1-s.hits)*later[n-1].time}
		}
		later[n] = s
		n++
		values[b] = s.hits / s.time
	}
}
