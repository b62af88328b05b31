module dynamo

go 1.18
