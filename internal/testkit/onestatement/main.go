// Command onestatement reports lines that do several things, which golangci-lint has no check for.
// It takes directories, and reads the Go files in and below them.
//
// The header of an if or a switch may assign only what it goes on to test:
//
//	if err := save(); err != nil { // fine
//	if count++; err != nil {       // reported
//
// And an assignment may have at most two values.
package main

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const mostValues = 2

func main() {
	var findings []string
	for _, dir := range os.Args[1:] {
		err := filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
			if err != nil || !strings.HasSuffix(path, ".go") {
				return err
			}
			found, err := check(path, nil)
			findings = append(findings, found...)
			return err
		})
		if err != nil {
			findings = append(findings, err.Error())
		}
	}
	if len(findings) > 0 {
		fmt.Fprintln(os.Stderr, strings.Join(findings, "\n"))
		os.Exit(1)
	}
}

// check returns the findings in a file. It reads the file if source is nil.
func check(path string, source any) (findings []string, err error) {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, path, source, parser.SkipObjectResolution)
	if err != nil {
		return nil, err
	}
	ast.Inspect(file, func(node ast.Node) bool {
		if problem := problemOf(node); problem != "" {
			findings = append(findings, fmt.Sprint(files.Position(node.Pos()), ": ", problem))
		}
		return true
	})
	return findings, nil
}

func problemOf(node ast.Node) string {
	const hidden = "give the statement in this header a line of its own"
	switch n := node.(type) {
	case *ast.IfStmt:
		if n.Init != nil && !isTested(n.Init, n.Cond) {
			return hidden
		}
	case *ast.SwitchStmt:
		if n.Init != nil && !isTested(n.Init, testsOf(n)...) {
			return hidden
		}
	case *ast.AssignStmt:
		if len(n.Rhs) > mostValues {
			return "give each of these values a line of its own"
		}
	}
	return ""
}

func testsOf(s *ast.SwitchStmt) []ast.Expr {
	if s.Tag != nil {
		return []ast.Expr{s.Tag}
	}
	var tests []ast.Expr
	for _, clause := range s.Body.List {
		if c, ok := clause.(*ast.CaseClause); ok {
			tests = append(tests, c.List...)
		}
	}
	return tests
}

// isTested reports a statement that assigns one expression to variables of which a test names at least one.
func isTested(statement ast.Stmt, tests ...ast.Expr) bool {
	assignment, ok := statement.(*ast.AssignStmt)
	if !ok || len(assignment.Rhs) != 1 || assignment.Tok != token.ASSIGN && assignment.Tok != token.DEFINE {
		return false
	}
	return slices.ContainsFunc(assignment.Lhs, func(target ast.Expr) bool {
		variable, ok := target.(*ast.Ident)
		return ok && slices.ContainsFunc(tests, func(test ast.Expr) bool { return names(test, variable.Name) })
	})
}

func names(test ast.Expr, name string) bool {
	for node := range ast.Preorder(test) {
		if ident, ok := node.(*ast.Ident); ok && ident.Name == name {
			return true
		}
	}
	return false
}
