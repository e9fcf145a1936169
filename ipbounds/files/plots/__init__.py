"""Drawings of answers and inputs. Each module makes panels, which `plot` stacks and a report shows one by one."""
