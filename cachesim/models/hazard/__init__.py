"""The `hazard` model: when will this object next be requested?"""
