import benchmarks.site
from benchmarks.parts import run_parts
from benchmarks.site.load import bare, guided, uniform
from benchmarks.site.traffic import files

run_parts(benchmarks.site.__doc__, guided, uniform, bare, files)
