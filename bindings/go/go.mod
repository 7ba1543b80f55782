module regrow

go 1.21
