"""The kinds of model. Games, variational inequalities and Ky Fan inequalities are the three basic forms.

The others are those in section 2 of Lucidi, Passacantando and Rinaldi, each reduced to a basic one.
"""
