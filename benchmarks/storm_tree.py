"""Print a dynamic tree's unreliability from Storm: storm_tree.py TREE.dft TIME. Needs a Python with stormpy 2.0."""

import sys

import stormpy
import stormpy.dft

path, time = sys.argv[1:]
environment = stormpy.dft.DftEnvironment()
environment.analysis_environment.use_modularisation = True
environment.model_builder_environment.use_symmetry_reduction = True
environment.model_builder_environment.take_first_dependency = True
tree = stormpy.dft.prepare_for_analysis(stormpy.dft.load_dft_galileo_file(path))
query = stormpy.parse_properties(f'P=? [F<={time} "failed"]')
print(f"{stormpy.dft.analyze_dft(tree, query, environment=environment)[0]:.10e}")
