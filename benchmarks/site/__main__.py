import benchmarks.site
from benchmarks.parts import run_parts
from benchmarks.site.load import cost, thousand
from benchmarks.site.traffic import files

run_parts(benchmarks.site.__doc__, thousand, cost, files)
