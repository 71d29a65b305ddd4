"""What a statement that is not computed could change.

A MATLAB statement changes only the variables that it assigns, unless it calls something that reaches into the caller's
variables: `eval`, `load`, `assignin`, a script, or any function that uses one. So each name in it must be a variable,
or a function that is known not to.
"""

import re
from collections.abc import Collection, Mapping
from typing import Any

from radialopt.formats.matpower.arrays import Unknown
from radialopt.formats.matpower.functions import FUNCTIONS
from radialopt.formats.matpower.syntax import Function, Node, path_of
from radialopt.formats.matpower.tokens import MatlabError

_PRINTING = """disp display fprintf sprintf printf puts fputs fdisp fflush stdout stderr warning error assert format clc
    home more beep pause tic toc clock cputime date datestr datetime now diary who whos newline num2str mat2str int2str
    fopen fclose save csvwrite dlmwrite xlswrite writematrix writetable writecell addpath rng fwrite etime timeit
    page_screen_output output_precision pkg msgbox warndlg waitbar"""
_PLOTTING = """figure clf cla close hold grid box axis axes gca gcf subplot tiledlayout nexttile plot plot3 semilogx
    semilogy loglog bar barh bar3 stem stairs scatter scatter3 area pie hist histogram errorbar fill patch line
    rectangle quiver surf mesh contour imagesc heatmap spy gplot title sgtitle subtitle xlabel ylabel zlabel legend text
    annotation xlim ylim zlim xticks yticks xticklabels yticklabels xtickangle xline yline yyaxis colorbar colormap jet
    parula lines view set get drawnow shg print saveas savefig exportgraphics highlight labelnode labeledge layout
    plotyy polarplot polar compass feather stem3 bar3h pie3 pareto boxplot boxchart histogram2 gscatter bubblechart
    stackedplot treeplot geoplot geoscatter fill3 quiver3 surfc meshc waterfall contourf contour3 pcolor image imshow
    shading caxis clim colororder hsv hot cool gray turbo zoom pan rotate3d datacursormode linkaxes pbaspect daspect
    zticks zticklabels ytickangle xtickformat ytickformat datetick orient movegui findobj ishold groot"""
_COMPUTING = """i j e end nargin nargout exist isa isnumeric ischar isstruct iscell isreal isscalar isvector isequal
    ndims rows columns height width complex imag conj angle sind cosd tand asind acosd atand atan2 sinh cosh tanh hypot
    nthroot single int32 uint32 int64 cumsum cumprod diff median mode std var norm dot cross inv pinv det rank eig trace
    diag triu tril kron sparse full speye nnz nonzeros sort unique setdiff union intersect flip fliplr flipud circshift
    linspace logspace meshgrid interp1 polyfit polyval accumarray sub2ind ind2sub xor not and or rand randn randi
    randperm cell cell2mat num2cell cellstr char string strcat strjoin strsplit strtrim strrep strcmpi upper lower
    str2double fieldnames rmfield getfield setfield deal table array2table table2array graph digraph adjacency
    incidence degree neighbors conncomp shortestpath distances minspantree numnodes numedges fullfile mfilename pwd
    csvread dlmread xlsread readmatrix readtable int8 int16 uint8 uint16 uint64 isrow iscolumn ismatrix islogical
    squeeze permute rot90 blkdiag spdiags ndgrid repelem nchoosek factorial gcd lcm cummax cummin trapz cumtrapz rms
    range bounds maxk mink movmean prctile quantile corrcoef cov histc histcounts nanmax nanmin nansum nanmean normrnd
    unifrnd plus minus times rdivide ctranspose cart2pol pol2cart atan2d log1p realmax realmin containers keys values
    isKey blanks strfind strncmp contains startsWith endsWith isspace deblank strtok strvcat compose join split dec2bin
    struct2cell cell2struct struct2table cell2table orderfields bfsearch dfsearch cyclebasis hascycles laplacian
    findedge findnode addedge rmedge subgraph fileparts filesep issorted"""
_MATPOWER = """idx_bus idx_brch idx_gen idx_cost mpoption mpver loadcase savecase runpf rundcpf runopf rundcopf printpf
    case_info get_losses total_load scale_load ext2int int2ext bustypes makeYbus makeSbus makeBdc makePTDF makeJac
    find_islands"""
_HARMLESS = {*FUNCTIONS, *" ".join((_PRINTING, _PLOTTING, _COMPUTING, _MATPOWER)).split()}
_MAPPING = ("arrayfun", "cellfun", "structfun", "bsxfun")  # as harmless as the function that they are handed
# A variable hides one of these only if it was surely set.
_REACHING = {"eval", "evalc", "evalin", "assignin", "feval", "load", "run", "source", "clear", "clearvars", "input"}
_CALLBACK = re.compile(r"\w*(fcn|callback)", re.IGNORECASE)  # a figure runs the text of such a property as code


class Effects:
    """`targets` are all that a statement may assign. Raises MatlabError if it could change anything else."""

    def __init__(
        self,
        statement: Node,
        variables: Mapping[str, Any],
        functions: Mapping[str, Function],
        cleared: set[str],
    ) -> None:
        """`functions` are the file's own. Those in `cleared` were found harmless, and more are added."""
        self.targets: list[tuple[str, ...]] = []
        self.jumps: set[str] = set()  # the kinds of jump that may leave the statement
        self._variables, self._functions, self._cleared = variables, functions, cleared
        self._assigned: set[str] = set()
        self._visit(statement, (), False)

    def _visit(self, node: Node, parameters: Collection[str], is_looping: bool) -> None:
        kind, parts = node.kind, node.parts
        if kind in ("name", "handle"):
            if kind == "handle" or not self._is_variable(node.value, parameters):
                self._check_call(node)
        elif kind == "return" or (kind in ("break", "continue") and not is_looping):
            self.jumps.add(kind)
        elif kind in ("constant", "field", "named") and isinstance(node.value, str) and _CALLBACK.fullmatch(node.value):
            raise MatlabError("statement not understood: it may set a callback, which could change the case", node.line)
        elif kind == "lambda":
            parameters = {*parameters, *node.value}
        elif kind == "()" and parts[0].value in _MAPPING and parts[1:] and parts[1].kind in ("handle", "lambda"):
            parts = parts if parts[0].value in self._functions else parts[1:]
        elif kind == "expression":
            self.targets.append(("ans",))
        elif kind == "named":  # to Octave, this is an assignment
            self.targets.append((node.value,))
        if kind in ("=", "for", "global"):
            values, targets, parts = {
                "=": (parts[:1], parts[1:], ()),
                "for": (parts[1:2], parts[:1], parts[2:]),
                "global": ((), parts, ()),
            }[kind]
            for value in values:
                self._visit(value, parameters, is_looping)
            for target in targets:
                self._assign(target, parameters)
        for part in parts:
            self._visit(part, parameters, is_looping or kind in ("for", "while"))

    def _assign(self, target: Node, parameters: Collection[str]) -> None:
        if path := path_of(target)[0]:
            self.targets.append(path)
            self._assigned.add(path[0])
            self._visit(target, {*parameters, path[0]}, False)

    def _is_variable(self, name: str, parameters: Collection[str]) -> bool:
        if name in parameters or (name in self._variables and not isinstance(self._variables[name], Unknown)):
            return True
        return name not in _REACHING and (name in self._variables or name in self._assigned)

    def _check_call(self, node: Node) -> None:
        name = node.value
        if name in self._cleared or (name in _HARMLESS and name not in self._functions):
            return
        function = self._functions.get(name)
        if function and not function.is_nested and all(each.kind != "global" for each in function.body.walk()):
            self._cleared.add(name)  # before its body, which may call it again; a failure there ends the reading
            Effects(function.body, dict.fromkeys(function.parameters), self._functions, self._cleared)
            return
        unknown = "is no variable here, nor a function that is known to leave the case alone"
        cause = "could change the case" if function or name in _REACHING else unknown
        raise MatlabError(f"statement not understood: {name} {cause}", node.line)
