"""Print one value from Storm: storm_jani.py MODEL PROPERTY CONSTANTS. Needs a Python with stormpy 2.0."""

import sys

import stormpy

path, name, constants = sys.argv[1:]
program, properties = stormpy.parse_jani_model(path, property_filter=[name])
program, properties = stormpy.instantiate_constants(program, constants, properties)
model = stormpy.build_model(program, properties)
environment = stormpy.Environment()  # without the error bounds that Storm would otherwise pay for
result = stormpy.model_checking(model, properties[0], only_initial_states=True, environment=environment)
print(result.get_value(model.initial_states[0]))
