// Like the original launcher, this needs a library that is not installed. The grader must not build it.
package main

import "github.com/go-ini/ini"

func main() {
	ini.Load("config.ini")
}
