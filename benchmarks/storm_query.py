"""Print one value from Storm: storm_query.py MODEL CONSTANT=VALUE PROPERTY. Needs a Python with stormpy 2.0."""

import re
import sys
import tempfile
from pathlib import Path

import stormpy

path, constant, query = sys.argv[1:]
with tempfile.TemporaryDirectory() as folder:
    sized = Path(folder, "model.prism")
    sized.write_text(re.sub(r"const int \w+;", f"const int {constant};", Path(path).read_text()))
    program = stormpy.parse_prism_program(str(sized), prism_compatibility=True)
properties = stormpy.parse_properties(query, program)
model = stormpy.build_model(program, properties)
environment = stormpy.Environment()  # without the error bounds that Storm would otherwise pay for
result = stormpy.model_checking(model, properties[0], only_initial_states=True, environment=environment)
print(result.get_value(model.initial_states[0]))
