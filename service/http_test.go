package service_test

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/service"
)

func TestWhoMayAsk(t *testing.T) {
	w := newWarehouse(t)
	x := w.create("t")
	open, locked := serve(t, service.Config{}, w.faults), serve(t, service.Config{Token: "secret"}, w.faults)
	open.awaitIdle("t", x)
	for _, c := range []struct {
		service *served
		request string
		headers []string
		want    int
	}{
		{open, "GET /api/status", nil, 200},
		{open, "GET /api/status", []string{"Host", "localhost:1"}, 200},
		{open, "GET /api/status", []string{"Host", "rebound.example"}, 403},
		{open, "GET /api/status", []string{"Sec-Fetch-Site", "cross-site"}, 403},
		{open, "GET /metrics", []string{"Sec-Fetch-Site", "same-site"}, 403},
		{open, "POST /api/pause?table=t", []string{"Origin", "http://other.example"}, 403},
		{open, "GET /api/pause?table=t", nil, 404},
		{open, "POST /api/explode?table=t", nil, 400},
		{open, "POST /api/compact?table=../t", nil, 404},
		{open, "GET /api/layout?table=t&snapshot=x", nil, 400},
		{open, "GET /api/layout?table=t", nil, 200},
		{open, "GET /api/advice?table=t", nil, 400},
		{locked, "GET /api/status", nil, 401},
		{locked, "GET /metrics", []string{"Authorization", "Bearer wrong"}, 401},
		{locked, "POST /api/notify?table=t", nil, 401},
		{locked, "GET /api/status", []string{"Authorization", "Bearer secret", "Host", "tamp.example"}, 200},
		{locked, "GET /healthz", nil, 200},
	} {
		method, path, _ := strings.Cut(c.request, " ")
		if code, body := c.service.request(method, path, c.headers...); code != c.want {
			t.Errorf("%s with %v: %d %s, want %d", c.request, c.headers, code, body, c.want)
		}
	}
	if open.table("t").Paused {
		t.Error("a refused request paused the table")
	}
}

func TestDashboardsAndDocsNameRealMetrics(t *testing.T) {
	_, metrics := serve(t, service.Config{}, newWarehouse(t).faults).request("GET", "/metrics")
	used := regexp.MustCompile(`\b(tamp_[a-z_]+)(?:\{(\w+="[^"]+")\})?`)
	for _, file := range []string{"../deploy/alerts.yml", "../deploy/grafana/dashboard.json", "../docs/service.md"} {
		text, err := os.ReadFile(file)
		OK(t, err)
		if !strings.HasSuffix(file, ".md") {
			OK(t, yaml.Unmarshal(text, new(any)))
		}
		names := used.FindAllStringSubmatch(string(text), -1)
		if len(names) < 5 {
			t.Errorf("%s names only %v", file, names)
		}
		for _, name := range names {
			if !regexp.MustCompile(`(?m)^(# TYPE )?` + name[1] + `[ {].*` + name[2]).MatchString(metrics) {
				t.Errorf("%s names %s, which /metrics lacks", file, name[0])
			}
		}
	}
}
