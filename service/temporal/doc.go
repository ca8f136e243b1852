// Package temporal spreads a service's merges over many machines. The service gets an
// [Executor], and each machine calls [Work]. Temporal carries only the names of plans
// and results, which lie in the table's store.
//
// When bucket 3 of a table is due, for example:
//
//  1. The executor stores the plan as a file, and starts a workflow whose id names the table and the bucket.
//  2. A worker takes the workflow's one activity. It reads the plan, writes the merged files, and stores the result as a file.
//  3. The executor reads the result, and deletes both files. The service commits; a worker never does.
//
// A second service that wants bucket 3 meanwhile joins the same workflow, so the merge runs only once.
// Each sends the workflow a claim, which is a random string. The last claim gets the result, and the other service plans again.
package temporal
