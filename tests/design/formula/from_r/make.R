# Writes data.csv and model_matrices.tsv. Run it in this folder: Rscript make.R
#
# A matrix is stored as its number of columns, less the intercept, and its span. The span is given
# by the rank, and by what is left of the random column `probe` after projection onto it.
set.seed(1)
n <- 240
pick <- function(...) sample(c(...), n, replace = TRUE)
data <- data.frame(
  a = pick("p", "q", "r"), b = pick("u", "v"), c = pick("k", "l", "m"), k = pick(1, 2, 3, 4),
  f = pick(TRUE, FALSE), h = pick(TRUE, FALSE),
  x = round(rnorm(n), 2), z = round(rnorm(n), 2), w = round(runif(n, 1, 5), 2),
  probe = round(rnorm(n), 3)
)
write.csv(data, "data.csv", row.names = FALSE, quote = FALSE)
library(splines)

written <- c(
  ".", ". - a", ".^2", "(. - c - k - z)^3", "a * b", "a:b", "a + a:b", "a:b:c", "a * b * c - a:b",
  "a / b", "a / x", "a / b / c", "(a + b) / x", "a / (x + z)", "x / a", "(a + b):x", "x:a + x:b",
  "(a + b + c)^2 - a", "a:b + b:c + a:c", "x:z + x:a", "a:b + a:b:c + x:c",
  "f", "f / x", "x:f", "f:h", "f * h", "f:a", "x + x:f", "f * x * a", "I(x > 0):z", "I(x > 0) / z",
  "I(x > 0):I(z > 0)", "I(f & h):x", "I(f):x", "I(f + h):x",
  "b %in% a", "a + b %in% a", "x %in% a", "x %in% (a + b)", "(x + z) %in% a", "c * b %in% a",
  "a / x %in% b", "x:z %in% f", "factor(k)", "factor(k):x", "factor(k) * a", "factor(f):x",
  "poly(x, 3)", "poly(x, 2):a", "a * poly(x, 2)", "bs(w, df = 5)", "bs(w, 4):f",
  "scale(x):b", "log(w) * b", "I(x^2) + x", "(x + z + w)^2", "(1 + a):x"
)
drawn <- function(depth) {
  if (depth == 0) return(sample(c("a", "b", "c", "f", "h", "x", "z"), 1))
  operator <- sample(c("+", "+", ":", "*", "/", "%in%"), 1)
  text <- paste(drawn(depth - 1), operator, drawn(sample(depth, 1) - 1))
  if (runif(1) < 0.5) paste0("(", text, ")") else text
}
formulas <- unique(c(written, replicate(150, drawn(sample(2:3, 1)))))

described <- lapply(formulas, function(right) {
  x <- model.matrix(as.formula(paste("probe ~", right)), data)
  fit <- qr(x)
  left <- qr.resid(fit, data$probe)
  data.frame(right, columns = ncol(x) - 1, rank = fit$rank, left = signif(sum(left^2), 12))
})
write.table(
  do.call(rbind, described), "model_matrices.tsv", sep = "\t", row.names = FALSE, quote = FALSE
)
