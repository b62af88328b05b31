module dynamo

go 1.26
