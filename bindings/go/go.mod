module regrow

go 1.22
