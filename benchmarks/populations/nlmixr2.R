# nlmixr2's FOCEi from good starts: Rscript nlmixr2.R CASE DATA.csv. It prints the log-likelihood.
suppressMessages(library(nlmixr2est))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[2])
models <- list(
  theophylline = function() {
    ini({ lka <- log(1.5); lcl <- log(2.7); lv <- log(31); eka ~ 0.4; ecl ~ 0.1; ev ~ 0.05; add <- 0.7 })
    model({ ka <- exp(lka + eka); cl <- exp(lcl + ecl); v <- exp(lv + ev); linCmt() ~ add(add) })
  },
  phenobarbital = function() {
    ini({ lcl <- log(0.005); lv <- log(1); ecl ~ 0.05; ev ~ 0.05; share <- 0.1 })
    model({ cl <- exp(lcl + ecl) * WT; v <- exp(lv + ev) * WT; linCmt() ~ prop(share) })
  },
  warfarin = function() {
    ini({ lka <- log(0.6); lcl <- log(0.13); lv <- log(8); eka ~ 0.4; ecl ~ 0.1; ev ~ 0.05; add <- 0.7; share <- 0.1 })
    model({
      ka <- exp(lka + eka); cl <- exp(lcl + ecl) * (wt / 70)^0.75; v <- exp(lv + ev) * wt / 70
      linCmt() ~ add(add) + prop(share)
    })
  },
  michaelis_menten = function() {
    ini({ lvm <- log(1000); lkm <- log(250); lv <- log(70); evm ~ 0.1; ekm ~ 0.1; ev ~ 0.1; share <- 0.2 })
    model({
      vm <- exp(lvm + evm); km <- exp(lkm + ekm); v <- exp(lv + ev)
      d/dt(body) <- -vm * (body / v) / (km + body / v)
      conc <- body / v
      conc ~ prop(share)
    })
  },
  actg315 = function() {
    ini({ lp1 <- log(1e5); la <- log(0.35); lp2 <- log(2000); lb <- log(0.02); e1 ~ 1; ea ~ 0.1; e2 ~ 1; eb ~ 1; add <- 0.3 })
    model({
      load <- log10(exp(lp1 + e1 - exp(la + ea) * time) + exp(lp2 + e2 - exp(lb + eb) * time))
      load ~ add(add)
    })
  }
)
if (arguments[1] == "warfarin") data <- data[data$dvid == "cp", names(data) != "dvid"]
if (arguments[1] == "actg315") {
  data <- data[data$Day <= 91, ]
  data <- data.frame(ID = data$Patid, TIME = data$Day, DV = pmax(data$log10.RNA., 2), CENS = as.integer(data$log10.RNA. <= 2))
}
fit <- suppressMessages(nlmixr2(models[[arguments[1]]], data, "focei", foceiControl(print = 0)))
cat("\nlog-likelihood", logLik(fit), "\n")
