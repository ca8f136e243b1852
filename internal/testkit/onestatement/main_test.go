package main

import "testing"

func TestWhatIsReported(t *testing.T) {
	for code, want := range map[string]int{
		"if err := f(); err != nil {}":               0,
		"if x.y, err = f(); err != nil {}":           0,
		"if v, ok := m[k]; ok {}":                    0,
		"switch n := f(); { case n > 0: }":           0,
		"a, b = b, a":                                0,
		"a, b, c := f()":                             0,
		"if f(); ok {}":                              1,
		"if n++; n > 3 {}":                           1,
		"if n += 2; n > 3 {}":                        1,
		"if x.y = f(); x.y > 0 {}":                   1,
		"if a = f(); b {}":                           1,
		"if a, b := f(), g(); a > b {}":              1,
		"if a {} else if f(); b {}":                  1,
		"switch n := f(); { case a: print(n) }":      1,
		"a, b, c = 1, 2, 3":                          1,
		"go func() { if a, b, c = 1, 2, 3; a {} }()": 2,
	} {
		findings, err := check("x.go", "package x\nfunc _() {\n"+code+"\n}")
		if err != nil || len(findings) != want {
			t.Errorf("%s: %v %v", code, findings, err)
		}
	}
}
