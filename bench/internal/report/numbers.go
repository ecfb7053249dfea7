package report

import (
	"fmt"
	"math"
	"slices"
	"strconv"
)

// None fills a table's cell that has no value.
const None = "–"

// Number formats x with three significant digits, or as a whole number.
func Number(x float64) string {
	switch {
	case math.IsNaN(x):
		return None
	case x == 0:
		return "0"
	}
	decimals := min(max(2-math.Floor(math.Log10(math.Abs(x))), 0), 3)
	return strconv.FormatFloat(x, 'f', int(decimals), 64)
}

// Ratio formats a ratio, followed by the range of its values in the rounds if
// there were several: 1.25 (1.10–1.31).
func Ratio(x float64, rounds []float64) string {
	if len(rounds) < 2 {
		return fmt.Sprintf("%.2f", x)
	}
	return fmt.Sprintf("%.2f (%.2f–%.2f)", x, slices.Min(rounds), slices.Max(rounds))
}

// Count formats a number that is not negative with commas: 65,536.
func Count[N int | int64](n N) string {
	s := strconv.FormatInt(int64(n), 10)
	for i := len(s) - 3; i > 0; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}

// Median returns the median of xs, which is not empty.
func Median(xs []float64) float64 {
	xs = slices.Sorted(slices.Values(xs))
	return (xs[(len(xs)-1)/2] + xs[len(xs)/2]) / 2
}

// Mean returns the arithmetic mean.
func Mean(xs []float64) float64 {
	sum := 0.0
	for _, x := range xs {
		sum += x
	}
	return sum / float64(len(xs))
}

// GeoMean returns the geometric mean.
func GeoMean(xs []float64) float64 {
	sum := 0.0
	for _, x := range xs {
		sum += math.Log(x)
	}
	return math.Exp(sum / float64(len(xs)))
}

// Lowest returns the index of the smallest of xs, which is not empty.
func Lowest(xs []float64) int { return max(slices.Index(xs, slices.Min(xs)), 0) }
