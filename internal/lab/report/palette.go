package report

import (
	"fmt"
	"image/color"
	"strings"
)

// palette gives each policy one colour in every figure and table. Those that
// share line charts come first and lie furthest apart.
var palette = map[string]uint32{
	"lru":                    0x6b6b6b,
	"gdsf":                   0x0072b2,
	"s3fifo":                 0xe69f00,
	"sieve":                  0x56b4e9,
	"lhd":                    0x8c564b,
	"wtinylfu-av":            0xe377c2,
	"dynamic-adaptive-climb": 0xb5b520,
	"density":                0x00c2b2,
	"gdsf-memory":            0x16286b,
	"p90":                    0x8a4fd1,
	"linear":                 0x1a9641,
	"adaptive":               0xd7191c,

	"fifo":           0xb0b0b0,
	"twoq":           0xc49c94,
	"arc":            0xff7f50,
	"lirs":           0x9edae5,
	"lecar":          0x98df8a,
	"cacheus":        0x637939,
	"wtinylfu":       0xf7b6d2,
	"adaptive-climb": 0xdbdb8d,
	"adaptsize":      0xffbb78,
	"lrb":            0x7b4173,
	"hr-cache":       0xc5b0d5,
	"belady":         0x4d5f6e,
	"belady-size":    0x8ca0b3,
	"pfoo-l":         0x000000,

	"scion-proxy": 0xd55e00,
	"nginx":       0x1f4e9c,
	"ceiling":     0x9a9a9a,

	"epsilon-greedy": 0xad494a,
	"hedge":          0x8c6d31,
	"exp3":           0x6b6ecf,
	"fixed-share":    0x00695c,
	"oracle":         0x2b2b2b,
}

// neutral is for what is not a policy, such as a setting in an ablation.
const neutral = 0x4a7088

// colourOf ignores what follows the name, so "linear (bmr)" is drawn as "linear".
func colourOf(label string) color.RGBA {
	name, _, _ := strings.Cut(label, " (")
	rgb, ok := palette[name]
	if !ok {
		rgb = neutral
	}
	return color.RGBA{R: uint8(rgb >> 16), G: uint8(rgb >> 8), B: uint8(rgb), A: 0xff}
}

func hex(c color.RGBA) string { return fmt.Sprintf("#%02x%02x%02x", c.R, c.G, c.B) }
