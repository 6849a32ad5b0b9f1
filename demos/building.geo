// A yard of 60 m by 40 m with a building in it. Make the mesh with: gmsh -2 -format msh22 building.geo
far = 4;
near = 2;
Point(1) = {0, 0, 0, far};
Point(2) = {60, 0, 0, far};
Point(3) = {60, 40, 0, far};
Point(4) = {0, 40, 0, far};
Point(5) = {24, 15, 0, near};
Point(6) = {36, 15, 0, near};
Point(7) = {36, 25, 0, near};
Point(8) = {24, 25, 0, near};
For i In {1:4}
  Line(i) = {i, i % 4 + 1};
  Line(i + 4) = {i + 4, i % 4 + 5};
EndFor
Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};
Physical Curve("fence", 1) = {1:4};
Physical Curve("walls", 2) = {5:8};
Physical Surface("yard", 1) = {1};
