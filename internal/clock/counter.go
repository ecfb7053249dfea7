//go:build linux && (amd64 || arm64) && !purego

package clock

import (
	"os"
	"runtime"
	"strings"
)

// counter returns the processor's counter, with no fence: the TSC on amd64, and
// CNTVCT_EL0 on arm64.
func counter() int64

// kernelUsesCounter reports whether Linux computes its clocks from that counter. Its other
// sources, such as kvm-clock, may jump while the counter stands still.
func kernelUsesCounter() bool {
	source, err := os.ReadFile("/sys/devices/system/clocksource/clocksource0/current_clocksource")
	want := map[string]string{"amd64": "tsc", "arm64": "arch_sys_counter"}[runtime.GOARCH]
	return err == nil && strings.TrimSpace(string(source)) == want
}
