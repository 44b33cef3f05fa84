# Writes the R files beside it, from made-up numbers: Rscript make.R
library(haven)
people <- data.frame(
  id = 1:4,
  age = c(1.252, NA, 30, 1e10),
  sex = factor(c("male", "female", NA, "male"), c("male", "female")),
  coded = factor(c(0, 1, 1, 0)),
  sick = c(TRUE, FALSE, NA, TRUE),
  site = c("Bélo", NA, " x ", "Bélo"),
  day = as.Date(c("2022-03-01", NA, "1959-12-31", "2022-03-01")),
  time = as.POSIXct(c("2022-03-01 00:00", NA, "2022-03-01 08:30", "2022-07-01 00:00"), tz = "Africa/Nairobi"),
  local = as.POSIXct("2022-03-01 12:00"),
  result = labelled(c(1, 0, tagged_na("a"), 7), c(positive = 1, negative = 0, refused = tagged_na("a"))),
  answer = labelled_spss(c(1, 8, 99, 2), c(yes = 1, unsure = 8), na_values = 8, na_range = c(90, 99)),
  letter = labelled(c("m", "f", "x", "m"), c(Male = "m", Female = "f"))
)
people$visits <- list(1, 1:2, NULL, "a")
saveRDS(people, "people.rds")
first <- data.frame(age = c(5, 10), tested = c(40L, 50L), positive = c(4L, 9L))
second <- data.frame(age = c(5, 10, NA), tested = c(60, 70, 130), positive = c(6, 7, 13), row.names = c("a", "b", "Total"))
other <- list(numbers = 1:3, lookup = data.frame(code = 1:2))
save(first, second, other, file = "rounds.RData", compress = "xz")
