# shellcheck shell=bash disable=SC2034
# What setup.sh and run_autograder share. $source is the folder of the unpacked bundle.

language='' version='' seed='' setup='' build='' options=() command=()
# shellcheck source=/dev/null
. "${source:?}/settings.sh"

# Students' code is built and run as this user, who owns nothing but its home.
student=dynamo-student
# The toolchain is here too, since that user cannot enter root's home.
shared=${DYNAMOTEST_SHARED:-/opt/dynamo-autograder}

use_students_tools() {
    export PATH="$shared/tools/bin:$shared/bin:/usr/local/bin:/usr/bin:/bin:$PATH"
    export CARGO_HOME=$shared/home/cargo CARGO_TARGET_DIR=$shared/home/target
    export GOCACHE=$shared/home/go-cache GOPATH=$shared/home/go GOTOOLCHAIN=local
}

# Runs a command as the student, in the current folder.
as_student() {
    setpriv --reuid "$student" --regid "$student" --clear-groups env HOME="$shared/home" "$@"
}
